# The library is src/*.c, and needs no build system of its own. This file checks it.
BIN ?= ../.venv/bin
ARM ?= arm-none-eabi-

WARNINGS := -Wall -Wextra -Werror
C99 := -std=c99 -Wpedantic -Wconversion -Wshadow $(WARNINGS) -Isrc
SANITIZE := -g -O1 -fsanitize=address,undefined -fno-sanitize-recover=all
M0 := -mcpu=cortex-m0 -mthumb -Os -ffunction-sections -fdata-sections -Wl,--gc-sections --specs=nano.specs -nostartfiles
CPPCHECK := cppcheck --quiet --error-exitcode=1 --enable=warning,style,performance,portability --inline-suppr -Isrc -Itests
PYTEST := cd .. && $(abspath $(BIN))/pytest -q
NS3_LIBRARIES := $(addprefix -lns3-,lr-wpan spectrum propagation mobility network core)

LIBRARY := $(wildcard src/*.c)
SENSOR := src/aoi_sensor.c src/aoi_frames.c
SECURED_SENSOR := $(SENSOR) $(addprefix src/aoi_,sensor_security.c secured_frames.c ccm.c identity.c)
TESTS := $(wildcard tests/*.c)
HEADERS := $(wildcard src/*.h tests/*.h)

.PHONY: all lint test m0 ns3 clean
.SECONDARY:

all: lint test m0

lint:
	clang-format --dry-run --Werror $(wildcard src/*.[ch] tests/*.[ch] tests/*/*.c ns3/*.h ns3/*.cc)
	$(CPPCHECK) --std=c99 src tests
	$(CPPCHECK) --std=c++17 --language=c++ ns3
	cd .. && $(abspath $(BIN))/mypy --explicit-package-bases firmware/ns3

# The library's own tests under the sanitizers, then the library against the bridge and the simulator.
test: build/tests build/released build/bench.so
	build/tests
	build/released
	$(PYTEST) firmware/tests --ignore firmware/tests/m0

m0: build/tests.elf build/sensor.elf build/secured_sensor.elf
	timeout 300 qemu-system-arm -M microbit -nographic -semihosting -kernel build/tests.elf < /dev/null
	$(PYTEST) -s firmware/tests/m0

ns3: build/scenario
	cd .. && $(abspath $(BIN))/python -m firmware.ns3 $(ARGS)

clean:
	rm -rf build

build:
	mkdir build

# A port's functions have parameters that a simulated board does not need.
build/tests build/tests.elf build/released build/bench.so: C99 += -Wno-unused-parameter

build/tests: $(LIBRARY) $(TESTS) $(HEADERS) | build
	$(CC) $(C99) $(SANITIZE) $(filter %.c,$^) -o $@

# Programs name the library's files one by one, so these four must go on being enough for a cell with no key.
build/released: $(addprefix src/aoi_,sensor.c sink.c serial.c frames.c) tests/released/program.c $(HEADERS) | build
	$(CC) $(C99) $(SANITIZE) $(filter %.c,$^) -o $@

build/bench.so: $(LIBRARY) tests/bench.c tests/secured_bench.c tests/aes.c $(HEADERS) | build
	$(CC) $(C99) -O1 -shared -fPIC $(filter %.c,$^) -o $@

build/tests.elf: $(LIBRARY) $(TESTS) $(HEADERS) tests/m0/startup.c tests/m0/microbit.ld | build
	$(ARM)gcc $(C99) $(M0) -DNOISE_ROUNDS=20000 --specs=rdimon.specs -T tests/m0/microbit.ld $(filter %.c,$^) -o $@

build/sensor.elf: $(SENSOR) tests/m0/footprint.c $(HEADERS) | build
	$(ARM)gcc $(C99) $(M0) -fcallgraph-info=su -T tests/m0/microbit.ld $(filter %.c,$^) -o $@ \
		$(addprefix -u ,sensor aoi_sensor_init aoi_sensor_wait aoi_sensor_send)

build/secured_sensor.elf: $(SECURED_SENSOR) tests/m0/secured_footprint.c $(HEADERS) | build
	$(ARM)gcc $(C99) $(M0) -fcallgraph-info=su -T tests/m0/microbit.ld $(filter %.c,$^) -o $@ \
		$(addprefix -u ,sensor security aoi_sensor_init aoi_sensor_wait aoi_sensor_send aoi_sensor_secure aoi_identity_is_valid)

build/%.o: src/%.c $(HEADERS) | build
	$(CC) $(C99) -O2 -c $< -o $@

build/aes.o: tests/aes.c $(HEADERS) | build
	$(CC) $(C99) -O2 -c $< -o $@

build/%.o: ns3/%.cc $(wildcard ns3/*.h) $(HEADERS) | build
	$(CXX) -std=c++17 $(WARNINGS) -O2 -Isrc -Itests -c $< -o $@

# Linked by hand, because the flags in Debian's pkg-config files are broken.
build/scenario: $(patsubst ns3/%.cc,build/%.o,$(wildcard ns3/*.cc)) $(LIBRARY:src/%.c=build/%.o) build/aes.o
	$(CXX) $^ $(NS3_LIBRARIES) -lutil -o $@
