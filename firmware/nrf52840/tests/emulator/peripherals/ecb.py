from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from .peripheral import Peripheral

_BLOCK_US = 7.2


class Ecb(Peripheral):
    """AES-128 on one block. ECBDATAPTR points to the key, the plaintext and room for the ciphertext."""

    NAME = "ECB"
    EVENTS = ("ENDECB",)
    SETTINGS = ("ECBDATAPTR",)
    _busy = False

    def task_startecb(self):
        self.require(not self._busy, "it is busy")
        self._busy = True
        self.after(_BLOCK_US, self._finish)

    def _finish(self):
        address = self.values["ECBDATAPTR"]
        key, block = self.chip.dma_read(address, 16), self.chip.dma_read(address + 16, 16)
        self.chip.dma_write(address + 32, Cipher(algorithms.AES(key), modes.ECB()).encryptor().update(block))
        self._busy = False
        self.fire("ENDECB")
