/* The nRF51822 of qemu's micro:bit. */
MEMORY {
    FLASH (rx) : ORIGIN = 0, LENGTH = 256K
    RAM (rw) : ORIGIN = 0x20000000, LENGTH = 16K
}

SECTIONS {
    .text : { LONG(ORIGIN(RAM) + LENGTH(RAM)) KEEP(*(.vectors)) *(.text* .rodata*) } > FLASH
    .ARM.exidx : { *(.ARM.exidx*) } > FLASH
    .data : { data_start = .; *(.data*) } > RAM AT > FLASH
    .bss : { *(.bss*) end = .; } > RAM
    data_in_flash = LOADADDR(.data);
    data_size = SIZEOF(.data);
}
