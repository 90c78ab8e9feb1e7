// npm run bench -- NAME [ARGUMENTS]: runs bench/NAME.ts, which exports `run(args)`.
import { useScratchState } from '../test/support/scratch-state.js'

const NAMES = ['hash', 'transfer', 'small-files', 'folders', 'follow', 'swarm', 'torrents', 'index', 'daemon']

const [name = '', ...args] = process.argv.slice(2)
if (!NAMES.includes(name)) {
  console.error(`usage: npm run bench -- ${NAMES.join('|')}`)
  process.exit(28)
}
// With this set, Node takes 50 ms to parse every root certificate before it runs a line.
delete process.env.NODE_EXTRA_CA_CERTS
process.on('exit', useScratchState())
const bench = (await import(`./${name}.ts`)) as { run(args: string[]): Promise<void> }
await bench.run(args)
process.exit()
