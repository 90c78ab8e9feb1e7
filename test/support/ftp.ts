// An FTP server on loopback, with the habits of real ones and some that are worse.
import { once } from 'node:events'
import { createServer, type AddressInfo, type Server, type Socket } from 'node:net'
import { createInterface } from 'node:readline'
import { createSecureContext, TLSSocket } from 'node:tls'
import { onTestFinished } from 'vitest'

export interface FtpBehaviour {
  /** By path, without the leading slash. */
  files: Record<string, Buffer>
  /** What MDTM says. */
  date?: string
  /** `user:password`. Default: anybody. */
  login?: string
  /** Commands that it does not know. */
  unknown?: string[]
  /** Fixed replies, by command. */
  replies?: Record<string, string>
  maxSessions?: number
  /** The loopback address that its PASV replies give. A decoy listens there, and counts its callers. */
  passiveAddress?: string
  /** `explicit` also refuses a login without TLS. */
  tls?: { mode: 'explicit' | 'implicit'; key: string | Buffer; cert: string | Buffer }
  /** Closes a data connection after this many bytes, and then answers with `cutReply`. */
  cutAfter?: number
  cutReply?: string
  /** Is called before each command is carried out. */
  onCommand?: (verb: string, value: string) => void
}

const portOf = async (server: Server) => {
  await once(server.listen(0, '127.0.0.1'), 'listening')
  return (server.address() as AddressInfo).port
}

/** `options` is read at each command, so a test can change it midway. */
export async function ftpServer(options: FtpBehaviour) {
  const commands: string[] = []
  const sockets = new Set<Socket>()
  const listeners = new Set<Server>()
  const counts = { sessions: 0, open: 0, peak: 0, decoyed: 0 }
  const track = <T extends Socket>(socket: T) => {
    sockets.add(socket.on('error', () => {}).on('close', () => sockets.delete(socket)))
    return socket
  }
  const secureContext = options.tls && createSecureContext(options.tls)
  const secured = (socket: Socket) => track(new TLSSocket(socket, { isServer: true, secureContext }))

  function converse(plain: Socket) {
    let control = options.tls?.mode === 'implicit' ? secured(plain) : plain
    let [user, offset, isProtected] = ['', 0, false]
    let passive: Promise<Socket>
    const say = (text: string) => void control.write(`${text}\r\n`)
    const listen = () =>
      createInterface({ input: control })
        .on('error', () => {})
        .on('line', (line) => void obey(line))

    async function send(file: Buffer) {
      const part = file.subarray(offset)
      const sent = part.subarray(0, options.cutAfter)
      offset = 0
      say('150 sending')
      const data = await passive
      if (!data.destroyed) await new Promise((done) => data.on('close', done).resume().end(sent))
      say(sent.length < part.length ? (options.cutReply ?? '426 cut') : '226 sent')
    }

    async function obey(line: string) {
      commands.push(line)
      const [, verb = '', value = ''] = /^(\S+) ?(.*)/.exec(line) ?? []
      options.onCommand?.(verb, value)
      const file = options.files[value]
      if (options.replies?.[verb]) return say(options.replies[verb])
      if (options.unknown?.includes(verb)) return say('502 unknown')
      if (['SIZE', 'MDTM', 'RETR'].includes(verb) && !file) return say('550 no')
      switch (verb) {
        case 'AUTH':
          if (!options.tls) return say('502 unknown')
          say('234 go on')
          control = secured(plain)
          return listen()
        case 'USER':
          user = value
          return say(options.tls && control === plain ? '530 use TLS' : '331 go on')
        case 'PASS':
          return say(
            (options.login ?? `${user}:${value}`) === `${user}:${value}` ? '230 in' : `530 not ${value}`,
          )
        case 'PROT':
          isProtected = value === 'P'
          return say('200 ok')
        case 'SIZE':
          return say(`213 ${file.length}`)
        case 'MDTM':
          return say(`213 ${options.date ?? '20240305060708'}`)
        case 'REST':
          offset = Number(value)
          return say('350 ok')
        case 'EPSV':
        case 'PASV': {
          const server = createServer()
          listeners.add(server)
          passive = once(server, 'connection').then(([socket]) => {
            server.close()
            return isProtected ? secured(track(socket)) : track(socket)
          })
          const port = await portOf(server)
          if (options.passiveAddress) {
            const decoy = createServer((socket) => (counts.decoyed++, socket.destroy()))
            listeners.add(decoy)
            await once(decoy.listen(port, options.passiveAddress), 'listening')
          }
          const address = (options.passiveAddress ?? '127.0.0.1').replaceAll('.', ',')
          return say(verb === 'EPSV' ? `229 (|||${port}|)` : `227 (${address},${port >> 8},${port & 255})`)
        }
        case 'RETR':
          return send(file)
        default:
          return say(['TYPE', 'PBSZ', 'QUIT'].includes(verb) ? '200 ok' : '502 unknown')
      }
    }

    say('220-welcome\r\n220 ready')
    listen()
  }

  const server = createServer({ noDelay: true }, (socket) => {
    track(socket)
    if (counts.open >= (options.maxSessions ?? Infinity)) return void socket.end('421 too many\r\n')
    counts.sessions++
    counts.peak = Math.max(counts.peak, ++counts.open)
    converse(socket.on('close', () => counts.open--))
  })
  listeners.add(server)
  const port = await portOf(server)
  const close = () => {
    for (const listener of listeners) listener.close()
    for (const socket of sockets) socket.destroy()
  }
  onTestFinished(close)
  const urlOf = (name: string, scheme = 'ftp') => `${scheme}://127.0.0.1:${port}/${name}`
  return { port, url: urlOf(''), urlOf, options, commands, counts, close }
}
