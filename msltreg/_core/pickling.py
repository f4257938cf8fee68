"""Pickling for objects that hold their values as functions of the draws."""

import pickle


class HoldsFunctions:
    """The standard pickler refuses local functions, so the fields go through cloudpickle, which stores them whole."""

    def __getstate__(self) -> bytes:
        import cloudpickle

        return bytes(cloudpickle.dumps(vars(self)))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(pickle.loads(state))
