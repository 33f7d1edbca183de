"""The script to choose in OpenViBE's "Python 3 scripting" box.

Inputs: signal, stimulations. Outputs: streamed matrix, stimulations, and optionally a second
streamed matrix for the Graz bar.

OpenViBE runs this file in globals that all Python boxes share, and shows no error that is raised
while it does. So it defines one name besides `box`, and loads its neighbours in `initialize`.
"""


def _bcimod_box() -> object:
    import importlib
    import os
    import sys
    import types

    host = types.SimpleNamespace(**globals())  # OpenViBE's classes
    script = sys._getframe().f_code.co_filename  # there is no __file__

    def load(folder: str) -> types.ModuleType:
        """Import afresh: the interpreter outlives a run, and the next may use another folder."""
        package = types.ModuleType("_bcimod_box")
        package.__path__ = [os.path.abspath(folder)]
        for name in [name for name in sys.modules if name.startswith("_bcimod_box.")]:
            del sys.modules[name]
        sys.modules[package.__name__] = package
        importlib.invalidate_caches()
        return importlib.import_module(".classifier", package.__name__)

    class Box(host.OVBox):  # type: ignore[misc, name-defined]
        classifier = None

        def initialize(self) -> None:
            # A version of OpenViBE may run the script as bare text, without its name.
            named = os.path.isfile(script)
            folder = os.path.dirname(script) if named else self.setting.get("Script folder", "")
            try:
                module = load(folder)
            except ImportError as error:
                print(f"bcimod: {folder} is incomplete ({error}); run 'bcimod openvibe' again")
            else:
                self.classifier = module.start(self, host)

        def process(self) -> None:
            if self.classifier is not None:
                self.classifier.process()
            for queue in self.input:  # if the start failed, chunks must still not pile up
                while len(queue):
                    queue.pop()

        def uninitialize(self) -> None:
            if self.classifier is not None:
                self.classifier.close()

    return Box()


box = _bcimod_box()
