#include "uart.h"

#include "clock.h"
#include "cpu.h"
#include "registers.h"

/* As the nRF52840-DK is wired. */
#define RTS_PIN 5
#define TXD_PIN 6
#define RXD_PIN 8

/* A power of two. It holds 90 ms of the line, which is more than the sink ever spends away from it. */
#define QUEUE_SIZE 1024u

/* One side puts and the other takes, so neither needs a lock. The counts run on, and wrap. */
typedef struct {
    volatile uint8_t bytes[QUEUE_SIZE];
    volatile uint32_t put, taken;
} queue;

static queue incoming, outgoing;
static volatile bool sending;

static uint32_t room_in(const queue *q) {
    return QUEUE_SIZE - (q->put - q->taken);
}

static void put(queue *q, uint8_t byte) {
    q->bytes[q->put % QUEUE_SIZE] = byte;
    q->put++;
}

static int take(queue *q) {
    if (q->taken == q->put)
        return -1;
    uint8_t byte = q->bytes[q->taken % QUEUE_SIZE];
    q->taken++;
    return byte;
}

static void send_next(void) {
    int byte = take(&outgoing);
    sending = byte >= 0;
    if (byte >= 0)
        UART0_TXD = (uint32_t)byte;
}

void uart_init(void) {
    clock_start_fast_crystal();
    volatile uint32_t *pins = &P0_PIN_CNF;
    P0_OUTSET = 1u << TXD_PIN;
    pins[TXD_PIN] = P0_PIN_CNF_DIR_OUTPUT | P0_PIN_CNF_INPUT_DISCONNECT;
    /* The debugger lets this line float until the host opens the port. */
    pins[RXD_PIN] = P0_PIN_CNF_PULL_PULLUP;
    /* The debugger decides by this pin whether to use flow control. Held low, it says that we are always ready. */
    pins[RTS_PIN] = P0_PIN_CNF_DIR_OUTPUT | P0_PIN_CNF_INPUT_DISCONNECT;

    UART0_PSEL_TXD = TXD_PIN;
    UART0_PSEL_RXD = RXD_PIN;
    UART0_BAUDRATE = UART0_BAUDRATE_BAUDRATE_BAUD115200;
    UART0_ENABLE = UART0_ENABLE_ENABLE_ENABLED;
    UART0_INTENSET = UART0_INTENSET_RXDRDY | UART0_INTENSET_TXDRDY;
    UART0_TASKS_STARTRX = 1;
    UART0_TASKS_STARTTX = 1;
    cpu_enable_irq(UART0_IRQ);
}

void uart_write(void *board, const uint8_t *bytes, size_t size) {
    if (size > room_in(&outgoing))
        return;
    for (size_t i = 0; i < size; i++)
        put(&outgoing, bytes[i]);
    cpu_hold_interrupts();
    if (!sending)
        send_next();
    cpu_allow_interrupts();
}

int uart_read(void *board) {
    return take(&incoming);
}

/* The UART holds only six bytes, or 0.5 ms, so it is emptied by interrupt. A byte that is lost all the same, or
 * damaged, fails its message's CRC, and the bridge sends that again. */
void uart_on_interrupt(void) {
    while (UART0_EVENTS_RXDRDY) {
        UART0_EVENTS_RXDRDY = 0; /* first, because reading RXD sets it again if another byte waits */
        uint8_t byte = (uint8_t)UART0_RXD;
        if (room_in(&incoming))
            put(&incoming, byte);
    }
    if (UART0_EVENTS_TXDRDY) {
        UART0_EVENTS_TXDRDY = 0;
        send_next();
    }
}
