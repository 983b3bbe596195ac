from chemda.cli.commands import main

main()
