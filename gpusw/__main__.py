from gpusw.cli import main

main()
