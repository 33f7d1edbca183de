@echo off
rem Runs the Operator script that lies beside this file.
cd /d "%~dp0"
..\prog\BCI2000Shell.exe {system}.bciscript %* || pause
