// The optional package that calls Node's own OpenSSL.
import { createRequire } from 'node:module'

export interface Library {
  func(signature: string): (...args: unknown[]) => unknown
}

export interface Koffi {
  load(path: null): Library
  address(bytes: Uint8Array): bigint
}

/** Throws if it is not installed. */
export const requireKoffi = (): unknown => createRequire(import.meta.url)('koffi')
