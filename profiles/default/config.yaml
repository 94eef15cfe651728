# Applies to every invocation, beside any --profile.
scheduler: greedy # the default scheduler takes three times as long over many small jobs
nolock: true # nfsolve holds a lock of its own, which ends with the process and never needs --unlock
rerun-incomplete: true
keep-going: true
