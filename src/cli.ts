#!/usr/bin/env node
import { createProgram } from './commands/all.js'
import { runProgram } from './commands/run.js'
import { addressSpaceCap, reservesLittle } from './util/address-space.js'
import { keepThreadPoolAwake } from './util/thread-pool.js'

if (addressSpaceCap() !== undefined) {
  const { relaunch, endWithParent } = await import('./commands/relaunch.js')
  if (!reservesLittle()) await relaunch()
  if (process.env.ROOTGET_PARENT) endWithParent()
}
keepThreadPoolAwake()
const isAria2c = /(^|[\\/])aria2c(\.\w+)?$/.test(process.argv[1] ?? '')
await runProgram(createProgram(), [...(isAria2c ? ['aria2c'] : []), ...process.argv.slice(2)])
