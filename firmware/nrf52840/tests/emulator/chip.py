import random
from collections import Counter

from intelhex import IntelHex
from unicorn import UC_ARCH_ARM, UC_MODE_MCLASS, UC_MODE_THUMB, UC_PROT_EXEC, UC_PROT_READ, Uc, arm_const

from . import svd
from .peripherals import Clock, Ecb, Gpio, MisuseError, Nvmc, Power, Radio, Rng, Rtc, Temp, Uart, Watchdog

ERRATA = (20, 246)

_FLASH_SIZE = 1 << 20
_RAM = 0x20000000
_RAM_SIZE = 256 << 10
_NVIC = 0xE000E000
_SET_ENABLE = 0x100
_CLEAR_ENABLE = 0x180
_CLEAR_PENDING = 0x280
_HANDLER_RETURN = _FLASH_SIZE - 2  # an address with no code, at which the emulator stops
_ERRATUM_246 = (0x4007AC84, 4, 2)  # the address, size and value of Nordic's workaround, which the SVD lacks
_WFI = b"\x30\xbf"
# Two cycles at 64 MHz. That is assumed: most instructions take one, and loads, branches and cache misses more.
_INSTRUCTION_US = 2 / 64
# The CPU runs this many instructions between looks at its peripherals. More would be faster, and coarser in time.
_SLICE = 64


class Chip:
    """An nRF52840 with a .hex file in its flash.

    Its slow crystal runs fast by `clock_ppm`. Its 24-bit counter first wraps after `wraps_after_s`, which on a real
    chip is always 512 s: less brings the wrap into a short test. `errata` are those whose workarounds it insists on.
    """

    def __init__(self, air, hex_file, clock_ppm=0.0, celsius=21.25, wraps_after_s=512, errata=ERRATA):
        self.air, self.timeline, self.clock_ppm, self.celsius = air, air.timeline, clock_ppm, celsius
        self.wraps_after_s, self._errata = wraps_after_s, errata
        self.random = random.Random(len(air.chips))
        self.fast_crystal_works = True
        self.watchdog_resets = 0
        self.on_us = Counter()  # how long the CPU, the radio and the fast crystal have been on
        self._uc = Uc(UC_ARCH_ARM, UC_MODE_THUMB | UC_MODE_MCLASS)
        self._uc.ctl_set_cpu_model(arm_const.UC_CPU_ARM_CORTEX_M4)
        self._map_memory(hex_file)
        self._fresh_cpu = self._uc.context_save()
        air.chips.append(self)
        self._running = False
        self._peripherals = []
        self.reset()

    def switch_off(self):
        """It stays off until it is reset."""
        for peripheral in self._peripherals:
            peripheral.cancel()
        self._powered = False

    def reset(self):
        self.switch_off()
        self._powered = True
        self.unhandled_errata = set(self._errata)
        self.clock, self.radio, self.uart, self.gpio = Clock(self), Radio(self), Uart(self), Gpio(self)
        others = (kind(self) for kind in (Ecb, Nvmc, Power, Rng, Rtc, Temp, Watchdog))
        # POWER and CLOCK share their interrupt registers, and the later one here gets them.
        self._peripherals = [*others, self.clock, self.radio, self.uart, self.gpio]
        self._registers = {
            register.address + 4 * index: (peripheral, register, index)
            for peripheral in self._peripherals
            for register in peripheral.registers.values()
            for index in range(register.count)
        }
        self._enabled = self._pending = self._lines = 0
        self._interrupted = None  # the CPU's state while a handler runs
        self._uc.context_restore(self._fresh_cpu)
        self._uc.mem_write(_RAM, self.random.randbytes(_RAM_SIZE))
        self._uc.reg_write(arm_const.UC_ARM_REG_SP, self._vector(0))
        self._pc = self._vector(1)
        self._wake()

    def set_line(self, irq, high):
        self._lines = self._lines | irq if high else self._lines & ~irq
        self._pending |= self._lines
        if self._pending & self._enabled:
            self._wake()

    def dma_read(self, address, size):
        self._check_dma(address, size)
        return bytes(self._uc.mem_read(address, size))

    def dma_write(self, address, data):
        self._check_dma(address, len(data))
        self._uc.mem_write(address, data)

    def _check_dma(self, address, size):
        if not _RAM <= address <= _RAM + _RAM_SIZE - size:
            raise MisuseError(f"DMA reaches only RAM, and not {address:#x}")

    def _map_memory(self, hex_file):
        self._flash = IntelHex(str(hex_file)).tobinstr(start=0, size=_FLASH_SIZE)
        self._uc.mem_map(0, _FLASH_SIZE, UC_PROT_READ | UC_PROT_EXEC)
        self._uc.mem_write(0, self._flash)
        self._uc.mem_map(_RAM, _RAM_SIZE)
        self._uc.mmio_map(0x10000000, 0x1000, self._read_ficr, None, None, None)
        for base in (0x40000000, 0x50000000):
            self._uc.mmio_map(base, 0x80000, self._read, base, self._write, base)
        self._uc.mmio_map(_NVIC, 0x1000, self._read, _NVIC, self._write_nvic, None)

    def _vector(self, number):
        return int.from_bytes(self._flash[4 * number : 4 * number + 4], "little")

    def _wake(self):
        if not self._running:
            self._running = True
            self.timeline.after(0, self._run)

    def _run(self):
        if not self._powered:
            self._running = False
            return
        instructions = _SLICE
        if self._pending & self._enabled and self._interrupted is None:
            if self._uc.reg_read(arm_const.UC_ARM_REG_PRIMASK):
                instructions = 1  # so as to take the interrupt at the very moment that it is allowed
            else:
                self._enter_handler()
        self._uc.emu_start(self._pc | 1, _HANDLER_RETURN, count=instructions)
        self._pc = self._uc.reg_read(arm_const.UC_ARM_REG_PC)
        self.on_us["cpu"] += instructions * _INSTRUCTION_US
        if self._pc == _HANDLER_RETURN:
            self._leave_handler()
        elif self._flash[self._pc - 2 : self._pc] == _WFI and not self._pending & self._enabled:
            self._running = False
            return
        self.timeline.after(instructions * _INSTRUCTION_US, self._run)

    def _enter_handler(self):
        waiting = self._pending & self._enabled
        irq = waiting & -waiting
        self._interrupted = self._uc.context_save(), self._pc, irq
        self._uc.reg_write(arm_const.UC_ARM_REG_SP, self._uc.reg_read(arm_const.UC_ARM_REG_SP) - 32 & ~7)
        self._uc.reg_write(arm_const.UC_ARM_REG_LR, _HANDLER_RETURN | 1)
        self._pc = self._vector(15 + irq.bit_length())

    def _leave_handler(self):
        context, self._pc, irq = self._interrupted
        self._uc.context_restore(context)
        self._interrupted = None
        self._pending = self._pending & ~irq | self._lines

    def _find(self, address, size):
        if size != 4 or address not in self._registers:
            raise MisuseError(f"there is no modelled register of {size} bytes at {address:#x}")
        return self._registers[address]

    def _read(self, uc, offset, size, base):
        peripheral, register, index = self._find(base + offset, size)
        return peripheral.read(register, index) & 0xFFFFFFFF

    def _write(self, uc, offset, size, value, base):
        if (base + offset, size, value) == _ERRATUM_246:
            self.unhandled_errata.discard(246)
            return
        peripheral, register, index = self._find(base + offset, size)
        peripheral.write(register, index, value)

    def _read_ficr(self, uc, offset, size, _):
        for register in svd.registers_of("FICR").values():
            if register.address == 0x10000000 + offset and register.name.startswith("TEMP_"):
                return register.reset_value
        raise MisuseError(f"there is no modelled register at FICR + {offset:#x}")

    def _write_nvic(self, uc, offset, size, value, _):
        if offset == _SET_ENABLE:
            self._enabled |= value
        elif offset == _CLEAR_ENABLE:
            self._enabled &= ~value
        elif offset == _CLEAR_PENDING:
            self._pending = self._pending & ~value | self._lines
        else:
            raise MisuseError(f"there is no modelled register at {_NVIC + offset:#x}")
