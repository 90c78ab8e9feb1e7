// Seeders and hubs on loopback, each for one test.
import { onTestFinished } from 'vitest'
import { startHub } from '../../src/net/peer/hub/hub.js'
import { LOOPBACK, newClient } from './world.js'

export async function seederOf(file, options?) {
  const client = newClient(options)
  return { client, seeding: await client.seed(file.path), address: client.addresses()[0] }
}

export async function hubOf(options?) {
  const hub = await startHub({ listen: [LOOPBACK], ...options })
  onTestFinished(() => hub.stop())
  return hub
}
