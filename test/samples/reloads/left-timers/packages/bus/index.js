import { EventEmitter } from 'node:events'
export const bus = Object.assign(new EventEmitter(), { ticks: {} })
