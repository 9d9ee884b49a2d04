/* Starts the tests on qemu's micro:bit, whose RAM begins as zeros. They print and exit by semihosting. */
#include <stdlib.h>
#include <string.h>

extern char data_start[], data_in_flash[], data_size[];
void initialise_monitor_handles(void);
int main(void);

static void reset(void) {
    memcpy(data_start, data_in_flash, (size_t)data_size);
    initialise_monitor_handles();
    exit(main());
}

__attribute__((section(".vectors"), used)) static void (*const vectors[])(void) = {reset, abort, abort};
