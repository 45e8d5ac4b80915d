dofile("mta.lua")

local forged = { "Authentication-Results", "mx.test; dkim=pass header.d=example.com" }
local conn = filter("192.0.2.7", { forged, { "From", "ann@example.com" } }, "Caf\195\169\r\n")
assert(mt.getreply(conn) == SMFIR_CONTINUE, "outside mail is accepted")
assert(not mt.eom_check(conn, MT_HDRINSERT, "DKIM-Signature"), "outside mail is not signed")
assert(not mt.eom_check(conn, MT_BODYCHANGE), "outside mail is not repaired")
assert(mt.eom_check(conn, MT_HDRDELETE, "Authentication-Results"), "a forged result is removed")
assert(mt.getheader(conn, "Authentication-Results", 0):find("dkim=none"), "our result is added")
mt.disconnect(conn)

mt.echo("passed")
