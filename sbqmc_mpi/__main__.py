from sbqmc_mpi.cli import main

main()
