/* A UART driver for a Cortex-M: registers, assembly, a queue that another file defines, and a task. */
#include <stdint.h>

typedef struct {
    volatile uint32_t CTRL, STATUS, DATA, DIVISOR;
} uart_t;

#define UART0 ((uart_t *)0x40004000u)

enum { ENABLE = 1 << 0, PARITY = 1 << 2 };
enum { RX_READY = 1 << 0, TX_EMPTY = 1 << 1, OVERRUN = 1 << 3 };
enum { CLOCK_HZ = 16000000 };

int queue_receive(uint8_t *byte);

void panic(void)
{
    for (;;) {
    }
}

void uart_start(uint32_t baud, int parity)
{
    if (baud == 0)
        panic();
    __asm volatile("cpsid i" ::: "memory");
    UART0->DIVISOR = CLOCK_HZ / baud;
    if (parity)
        UART0->CTRL |= PARITY;
    UART0->CTRL |= ENABLE;
    __asm volatile("cpsie i" ::: "memory");
}

void uart_put(uint8_t byte)
{
    while (!(UART0->STATUS & TX_EMPTY)) {
    }
    UART0->DATA = byte;
}

/* The next byte; -1 if there is none, and -2 if one was lost. */
int uart_get(void)
{
    uint32_t status = UART0->STATUS;
    if (status & OVERRUN) {
        UART0->STATUS = OVERRUN;
        return -2;
    }
    return status & RX_READY ? (int)(UART0->DATA & 0xff) : -1;
}

void uart_task(void)
{
    for (;;) {
        uint8_t byte;
        if (!queue_receive(&byte))
            continue;
        if (byte == '\n')
            uart_put('\r');
        uart_put(byte);
    }
}
