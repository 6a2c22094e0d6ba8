from ddestab.cli import main

main()
