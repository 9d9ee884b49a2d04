/* The image starts at address 0, so it replaces any SoftDevice or bootloader. */
MEMORY {
    FLASH (rx) : ORIGIN = 0, LENGTH = 0xFF000
    IDENTITY (r) : ORIGIN = 0xFF000, LENGTH = 4K /* the last page, where `aoictl provision` puts a name and key */
    RAM (rw) : ORIGIN = 0x20000000, LENGTH = 256K
}

ENTRY(on_reset)

SECTIONS {
    .text : { KEEP(*(.vectors)) *(.text*) *(.rodata*) } > FLASH
    .ARM.exidx : { *(.ARM.exidx*) } > FLASH

    /* The stack comes first, so that an overflow leaves RAM and faults, and overwrites nothing. */
    .stack (NOLOAD) : { . += 4K; stack_top = .; } > RAM
    .data : { *(.data*) } > RAM AT > FLASH
    .bss (NOLOAD) : { *(.bss*) *(COMMON) } > RAM

    identity = ORIGIN(IDENTITY);
    data_start = ADDR(.data);
    data_in_flash = LOADADDR(.data);
    data_size = SIZEOF(.data);
    bss_start = ADDR(.bss);
    bss_size = SIZEOF(.bss);
}
