from railnet.cli import main

main()
