/* The frames that wait to be sent.
 *
 * Samples wait in a short queue. A report is too long for it, so only its first frame is queued,
 * which marks its place among the samples. The rest are made one by one while the queue is empty.
 */
#include "cbms_filter.h"
#include "cbms_protocol.h"

enum { NO_REPORT, REPORT_QUEUED, REPORT_SENDING };

#define FRAMES_A_SAMPLE 2u

cbms_frame *cbms_enqueue(cbms_outbox *outbox)
{
    const unsigned end = (unsigned)outbox->first + outbox->count++;
    return &outbox->queue[end % CBMS_QUEUED_FRAMES];
}

bool cbms_has_room(const cbms_outbox *outbox)
{
    const unsigned for_report = outbox->report_phase == REPORT_QUEUED ? 0 : 1;
    return outbox->count + for_report + FRAMES_A_SAMPLE <= CBMS_QUEUED_FRAMES;
}

void cbms_drop_all(cbms_outbox *outbox)
{
    outbox->count = 0;
    outbox->report_phase = NO_REPORT;
}

bool cbms_is_reporting(const cbms_outbox *outbox) { return outbox->report_phase != NO_REPORT; }

bool cbms_is_announcing(const cbms_state *bms)
{
    return bms->outbox.report_phase == REPORT_SENDING &&
           bms->outbox.next_sample == bms->since_sample;
}

void cbms_begin_report(cbms_state *bms, uint32_t token)
{
    cbms_outbox *outbox = &bms->outbox;
    if (outbox->report_phase == REPORT_QUEUED) {
        /* Without their report, the samples behind it could be put down to the wrong settings. */
        cbms_drop_all(outbox);
    }
    outbox->time_ms = bms->time_ms;
    outbox->charge_uc = bms->charge_uc;
    outbox->next_sample = bms->next_sample;
    outbox->token = token;
    for (unsigned k = 0; k < CBMS_SNAPSHOT_COUNT; k++) {
        outbox->state_bits[k] = float_bits(cbms_ekf_get(&bms->ekf, k));
    }
    outbox->crc = 0;
    outbox->report_item = ITEM_BEGIN;
    outbox->report_phase = REPORT_QUEUED;
    cbms_item_frame(cbms_enqueue(outbox), ITEM_BEGIN, PROTOCOL_VERSION);
}

static uint8_t item_after(uint8_t item)
{
    switch (item) {
    case ITEM_TOKEN: return ITEM_FIRST_SETTING;
    case ITEM_FIRST_SETTING + CBMS_SETTING_COUNT - 1: return ITEM_FIRST_STATE;
    case ITEM_FIRST_STATE + CBMS_SNAPSHOT_COUNT - 1: return ITEM_END;
    default: return (uint8_t)(item + 1);
    }
}

/* What only a command changes needs no copy, since a command begins a new report. */
static uint64_t item_value(const cbms_state *bms, uint8_t item)
{
    const cbms_outbox *outbox = &bms->outbox;
    switch (item) {
    case ITEM_VERSION: return bms->version;
    case ITEM_BOOT_ID: return bms->boot_id;
    case ITEM_TIME_MS: return outbox->time_ms;
    case ITEM_CHARGE_UC: return outbox->charge_uc;
    case ITEM_NEXT_SAMPLE: return outbox->next_sample;
    case ITEM_SINCE_SAMPLE: return bms->since_sample;
    case ITEM_MODEL_HASH: return bms->ekf.model->hash;
    case ITEM_TOKEN: return outbox->token;
    case ITEM_END: return outbox->crc;
    default:
        return item < ITEM_FIRST_STATE ? bms->ekf.settings.bits[item - ITEM_FIRST_SETTING]
                                       : outbox->state_bits[item - ITEM_FIRST_STATE];
    }
}

bool cbms_dequeue(cbms_state *bms, cbms_frame *frame)
{
    cbms_outbox *outbox = &bms->outbox;
    if (outbox->count) {
        *frame = outbox->queue[outbox->first];
        outbox->first = (uint8_t)((outbox->first + 1u) % CBMS_QUEUED_FRAMES);
        outbox->count--;
    } else if (outbox->report_phase == REPORT_SENDING) {
        outbox->report_item = item_after(outbox->report_item);
        cbms_item_frame(frame, outbox->report_item, item_value(bms, outbox->report_item));
    } else {
        return false;
    }
    if (frame->id == ID_REPORT) {
        outbox->crc = cbms_crc32(outbox->crc, frame->data, FRAME_BYTES);
        outbox->report_phase = outbox->report_item == ITEM_END ? NO_REPORT : REPORT_SENDING;
    }
    return true;
}
