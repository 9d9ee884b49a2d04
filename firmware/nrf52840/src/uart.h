/* The serial line through the kit's debugger, at 115,200 baud, 8N1. The calls that take a `board` ignore it. */
#ifndef UART_H
#define UART_H

#include <stddef.h>
#include <stdint.h>

/* Starts the fast crystal, which must stay on: without it the baud rate may be several per cent off. */
void uart_init(void);
/* Queues all of the bytes or, if they do not fit, none, so that the bridge gets no broken message. */
void uart_write(void *board, const uint8_t *bytes, size_t size);
/* Returns the next byte, or -1. */
int uart_read(void *board);

void uart_on_interrupt(void);

#endif
