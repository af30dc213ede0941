from distcov.cli import main

main()
