modules += {
  'moves/annealer': {'kernels': files('../kernels/moves/sweep.c')},
  'moves/walkers': {'kernels': files('../kernels/moves/scan.c')},
  'moves/exchange': {'kernels': files('../kernels/moves/scan.c')},
}
