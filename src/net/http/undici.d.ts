// The parts of undici that are used. Its index would bring fetch, WebSocket and caches, and take 90 ms to load.
declare module 'undici/lib/dispatcher/client.js' {
  export { Client as default } from 'undici'
}

declare module 'undici/lib/core/connect.js' {
  import type { Socket } from 'node:net'
  import type { buildConnector as Connector } from 'undici'

  export default function buildConnector(
    options: object,
  ): (place: Connector.Options, callback: (error: Error | null) => void) => Socket
}

declare module 'undici/lib/core/symbols.js' {
  const symbols: { readonly kHTTP2Session: symbol }
  export default symbols
}
