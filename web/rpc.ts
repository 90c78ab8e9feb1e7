import { toast } from './controls.js'

const SECRET_KEY = 'rootget-secret'
const TIMEOUT_MS = 30_000

/** The daemon answered, and refused. */
export class Refusal extends Error {}

let wake = (): void => {}

/** Makes the page ask for fresh data now. */
export const refresh = (): void => wake()

/** Resolves at the next `refresh`. */
export const nextRefresh = (): Promise<void> => new Promise((resolve) => (wake = resolve))

export const hasSecret = (): boolean => localStorage.getItem(SECRET_KEY) !== null
export const keepSecret = (secret: string): void => localStorage.setItem(SECRET_KEY, secret)

export async function call<T>(method: string, ...params: unknown[]): Promise<T> {
  const response = await fetch('jsonrpc', {
    method: 'POST',
    body: JSON.stringify({
      jsonrpc: '2.0',
      id: 1,
      method,
      params: [`token:${localStorage.getItem(SECRET_KEY)}`, ...params],
    }),
    signal: AbortSignal.timeout(TIMEOUT_MS),
  })
  const { result, error } = (await response.json()) as { result: T; error?: { message: string } }
  if (error) throw new Refusal(error.message)
  return result
}

export const failureText = (error: unknown): string =>
  error instanceof Refusal ? error.message : 'The daemon does not answer'

/** Makes a call for a button: a failure is shown, and the page is brought up to date. */
export function act(method: string, ...params: unknown[]): void {
  call(method, ...params)
    .catch((error) => toast(failureText(error)))
    .finally(refresh)
}
