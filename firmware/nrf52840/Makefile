# Builds the images for the nRF52840-DK, which needs only Debian's gcc-arm-none-eabi and libnewlib-arm-none-eabi.
BIN ?= ../../.venv/bin
ARM ?= arm-none-eabi-
OUT := ../build/nrf52840

# The port's calls have a `board` parameter, which one chip with one radio does not need.
WARNINGS := -Wall -Wextra -Wpedantic -Wconversion -Wshadow -Wno-unused-parameter -Werror
CFLAGS := -std=c99 $(WARNINGS) -mcpu=cortex-m4 -mthumb -O2 -g -ffunction-sections -fdata-sections -Isrc -I../src
LDFLAGS := --specs=nano.specs -nostartfiles -Wl,--gc-sections -T src/nrf52840.ld

# The linker drops the half of the library that an image does not use.
SHARED := $(wildcard ../src/*.c) $(addprefix src/,startup.c cpu.c clock.c radio.c crypto.c)
HEADERS := $(wildcard ../src/*.h src/*.h)

.PHONY: images lint test
.SECONDARY:

images: $(OUT)/sensor.hex $(OUT)/sink.hex

lint:
	clang-format --dry-run --Werror $(wildcard src/*.[ch])
	cppcheck --quiet --error-exitcode=1 --enable=warning,style,performance,portability --std=c99 \
		--platform=arm32-wchar_t4 --suppress=unusedStructMember:src/startup.c -I../src src

test: images
	cd ../.. && $(abspath $(BIN))/pytest -q firmware/nrf52840/tests $(ARGS)

$(OUT)/sensor.elf: src/thermometer.c
$(OUT)/sink.elf: src/uart.c

$(OUT)/%.elf: src/%.c $(SHARED) $(HEADERS) src/nrf52840.ld Makefile
	@mkdir -p $(OUT)
	$(ARM)gcc $(CFLAGS) $(LDFLAGS) $(filter %.c,$^) -o $@
	@$(ARM)size $@

%.hex: %.elf
	$(ARM)objcopy -O ihex $< $@
