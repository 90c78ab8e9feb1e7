// Calls a running daemon. Commands load this, so it stays light.
import { once } from 'node:events'
import { request, type IncomingMessage } from 'node:http'
import { text } from 'node:stream/consumers'
import { ExitCode, messageOf, NetworkError, RootgetError } from '../util/errors.js'
import type { Contact } from './state.js'

/** Long enough for a pause that has to sync a large part file. */
const TIMEOUT_MS = 120_000

interface Answer {
  result?: unknown
  error?: { message: string; data?: { exitCode: number } }
}

export type Call = <T>(method: string, ...params: unknown[]) => Promise<T>

export const callerOf =
  ({ url, secret }: Contact): Call =>
  async <T>(method: string, ...params: unknown[]) => {
    let answer: Answer
    try {
      // An agent of its own keeps the secret away from any proxy that the environment names.
      const sent = request(`${url}/jsonrpc`, {
        method: 'POST',
        agent: false,
        signal: AbortSignal.timeout(TIMEOUT_MS),
      })
      sent.end(JSON.stringify({ jsonrpc: '2.0', id: 1, method, params: [`token:${secret}`, ...params] }))
      const [response] = (await once(sent, 'response')) as [IncomingMessage]
      answer = JSON.parse(await text(response)) as Answer
    } catch (error) {
      throw new NetworkError(`the daemon at ${url} does not answer: ${messageOf(error)}`)
    }
    const { result, error } = answer
    if (error) throw new RootgetError(error.message, error.data?.exitCode ?? ExitCode.unknown)
    return result as T
  }

/** The page's address, with the secret in the part that a browser never sends. */
export const loginUrl = ({ url, secret }: Contact): string => `${url}/#secret=${encodeURIComponent(secret)}`
