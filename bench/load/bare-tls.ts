// Node's own TLS server, which answers each read at once, and parses and stores nothing.
import { createServer } from 'node:tls';

const REPLY = 'HTTP/1.1 200 OK\r\ncontent-type: application/json\r\ncontent-length: 14\r\n\r\n{"accepted":1}';
const [port, cert, key] = process.argv.slice(2);

createServer({ cert, key, noDelay: true }, (socket) => {
  socket.on('error', () => {}).on('data', () => socket.write(REPLY, 'latin1'));
}).listen(Number(port), '127.0.0.1', () => console.log('listening'));
