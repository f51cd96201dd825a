import { TcpListener } from '../../net/tcp/listener.ts';
import type { StartSource } from '../../sdk/source.ts';
import { TopicWriter } from '../../sdk/topic-writer.ts';
import type { FrameWriter } from '../../net/tcp/connection.ts';
import { DatagramListener } from './datagrams.ts';
import { syslogFraming } from './framing.ts';
import { SyslogParser } from './parser.ts';

export const start: StartSource<'syslog'> = (spec, context) => {
  const { syslog } = spec;
  const parser = new SyslogParser(syslog.timeZone);
  const records = new TopicWriter(spec, context, spec.name, 'application/json');
  const writer: FrameWriter = {
    topic: records.topic,
    add(batch, bytes, start, end, peerAddress) {
      const message = parser.parse(bytes.subarray(start, end), Date.now());
      message.peer = peerAddress.replace(/^::ffff:(?=\d+\.)/, '');
      records.addRecord(batch, { value: Buffer.from(JSON.stringify(message)) });
    },
  };
  return syslog.protocol === 'udp'
    ? new DatagramListener(writer, context).listen(syslog.port)
    : new TcpListener(syslog, syslogFraming, writer, context).listen();
};
