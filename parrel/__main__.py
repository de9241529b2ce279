from parrel.cli import main

main()
