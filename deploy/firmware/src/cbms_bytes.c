/* Byte order and checksums. */
#include "cbms_protocol.h"

uint32_t cbms_get32(const uint8_t *bytes)
{
    return bytes[0] | (uint32_t)bytes[1] << 8 | (uint32_t)bytes[2] << 16 | (uint32_t)bytes[3] << 24;
}

void cbms_put32(uint8_t *bytes, uint32_t value)
{
    for (unsigned k = 0; k < 4; k++) {
        bytes[k] = (uint8_t)(value >> 8 * k);
    }
}

uint32_t cbms_crc32(uint32_t crc, const uint8_t *bytes, size_t length)
{
    /* Four bits at a time: quick enough for an interrupt, from a small table. */
    static const uint32_t table[16] = {
        0x00000000, 0x1DB71064, 0x3B6E20C8, 0x26D930AC, 0x76DC4190, 0x6B6B51F4,
        0x4DB26158, 0x5005713C, 0xEDB88320, 0xF00F9344, 0xD6D6A3E8, 0xCB61B38C,
        0x9B64C2B0, 0x86D3D2D4, 0xA00AE278, 0xBDBDF21C,
    };
    crc = ~crc;
    for (size_t k = 0; k < length; k++) {
        crc ^= bytes[k];
        crc = crc >> 4 ^ table[crc & 0xF];
        crc = crc >> 4 ^ table[crc & 0xF];
    }
    return ~crc;
}
