// Measures a link with datagrams. With ADDRESS it echoes there, and prints its port. With ADDRESS PORT it sends.
import { createSocket } from 'node:dgram'
import { setTimeout as sleep } from 'node:timers/promises'
import { median } from './measure.js'

const [BURSTS, BURST, LAST_ECHO_MS] = [1000, 5, 500]
const [address, port] = process.argv.slice(2)
const socket = createSocket('udp4')

if (port === undefined) {
  socket.on('message', (message, from) => socket.send(message, from.port, from.address))
  socket.bind(0, address, () => console.log(String(socket.address().port)))
} else {
  const send = (): void => socket.send(String(performance.now()).padEnd(1200), Number(port), address)
  // The first datagram waits for ARP.
  send()
  await sleep(LAST_ECHO_MS)
  const trips: number[] = []
  socket.on('message', (message) => trips.push(performance.now() - Number(message.toString())))
  for (let burst = 0; burst < BURSTS; burst++) {
    for (let n = 0; n < BURST; n++) send()
    await sleep(1)
  }
  await sleep(LAST_ECHO_MS)
  // An echo has crossed the link twice.
  const lossPercent = 100 * (1 - Math.sqrt(trips.length / (BURSTS * BURST)))
  console.log(JSON.stringify({ roundTripMs: median(trips), lossPercent }))
  socket.close()
}
