from cladeworks.main import main

main(prog_name="cladeworks")
