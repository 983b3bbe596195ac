"""This package holds the functions and classes that `chemda` exports."""
