"""The functions and classes that `chemda` exports."""
