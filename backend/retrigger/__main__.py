from retrigger.cli.main import main

main()
