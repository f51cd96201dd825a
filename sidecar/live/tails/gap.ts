const MESSAGES = {
  unknown: 'the last event id is not one that this log has given for this topic',
  trimmed: 'retention has removed records that follow the last event id',
  unreachable: 'a replica cannot be reached, and may hold records that follow the last event id',
};

/** The rest of an event, after its id. */
export function gapEvent(reason: keyof typeof MESSAGES, replica: number): string {
  return `event: gap\ndata: ${JSON.stringify({ reason, message: MESSAGES[reason], replica })}\n\n`;
}
