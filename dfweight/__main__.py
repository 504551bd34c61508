from dfweight.cli import main

main(prog_name="dfweight")
