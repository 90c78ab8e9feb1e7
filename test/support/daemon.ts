// A daemon of the built command. Benchmarks and the soak use it too.
import { CLI, launch } from './process.js'

/** The caller stops it. */
export async function launchDaemon(state: string, dir: string, flags: string[] = []) {
  const args = [
    'daemon',
    'start',
    '--foreground',
    '--json',
    '--state',
    state,
    '-d',
    dir,
    '--rpc-port',
    '0',
    '--rpc-secret',
    'hush',
  ]
  const child = launch(process.execPath, [CLI, ...args, '--listen', '/ip4/127.0.0.1/tcp/0', ...flags])
  const { rpc, addresses, gateway } = JSON.parse(await child.line(/^\{/))
  return {
    ...child,
    ...callerOf(rpc),
    state,
    dir,
    rpc,
    addresses,
    gateway,
    url: new URL(rpc).origin,
    port: Number(new URL(rpc).port),
  }
}

export function callerOf(rpc: string) {
  async function post(body: unknown) {
    const reply = await fetch(rpc, {
      method: 'POST',
      body: typeof body === 'string' ? body : JSON.stringify(body),
    })
    return { status: reply.status, type: reply.headers.get('content-type'), body: await reply.json() }
  }
  async function call(method: string, ...params: unknown[]) {
    const { body } = await post({ jsonrpc: '2.0', id: 'x', method, params: ['token:hush', ...params] })
    if (body.error) throw new Error(body.error.message)
    return body.result
  }
  return { post, call }
}
