// Headers that Weir adds to a record, and reads again in a search.

/** The id that a webhook's provider gave the event, wherever the provider put it. */
export const WEBHOOK_ID_HEADER = 'weir-webhook-id';

/** On a replayed record: the id of its original. */
export const REPLAY_HEADER = 'weir-replay-of';
