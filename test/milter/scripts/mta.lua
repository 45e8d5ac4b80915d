-- Shows one message to the milter at `socket`, and gives the connection for its result to be checked.
function filter(client, fields, body)
  local conn = assert(mt.connect(socket), "cannot connect")
  local function step(fault) assert(fault == nil, fault) end
  step(mt.macro(conn, SMFIC_CONNECT, "j", "mx.test"))
  step(mt.conninfo(conn, "client.test", client))
  step(mt.mailfrom(conn, "<ann@example.com>"))
  step(mt.rcptto(conn, "<bob@example.net>"))
  for _, field in ipairs(fields) do step(mt.header(conn, field[1], field[2])) end
  step(mt.eoh(conn))
  step(mt.bodystring(conn, body))
  step(mt.eom(conn))
  return conn
end
