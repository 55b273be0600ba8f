"""`QLDPC-Stop-v0`: a step is one choice between accepting an answer and searching on."""
