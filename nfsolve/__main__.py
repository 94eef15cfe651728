from nfsolve.cli import main

main()
