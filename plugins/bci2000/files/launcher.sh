#!/bin/sh
# Runs the Operator script that lies beside this file.
cd "$(dirname "$0")" && exec ../prog/BCI2000Shell {system}.bciscript "$@"
