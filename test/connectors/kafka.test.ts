// One process for all of them, since the last ones restart the broker.
import './kafka/source.ts';
import './kafka/group.ts';
import './kafka/sink.ts';
import './kafka/cloudevents.ts';
import './kafka/security.ts';
import './kafka/topics.ts';
import './kafka/proxied.ts';
import './kafka/moved-name.ts';
import './kafka/outage.ts';
