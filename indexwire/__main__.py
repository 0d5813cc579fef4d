from indexwire.cli import main

main()
