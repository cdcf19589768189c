class Client {
  ping() {
    return 'real'
  }
}
module.exports = { ping: () => 'real', client: new Client() }
