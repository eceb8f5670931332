from tbatch.cli import main

main()
