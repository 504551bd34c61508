jackknife: {method: jackknife}
groups: {groups: 30}
bootstrap: {method: bootstrap, replicates: 60}
brr: {method: brr, fay: 0.5}
