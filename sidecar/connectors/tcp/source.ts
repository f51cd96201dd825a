import { FRAMINGS } from '../../net/tcp/framing.ts';
import { TcpListener } from '../../net/tcp/listener.ts';
import type { StartSource } from '../../sdk/source.ts';
import { TopicWriter } from '../../sdk/topic-writer.ts';

export const start: StartSource<'tcp'> = (spec, context) => {
  const writer = new TopicWriter(spec, context, spec.name, spec.tcp.contentType);
  return new TcpListener(spec.tcp, FRAMINGS[spec.tcp.framing], writer, context).listen();
};
