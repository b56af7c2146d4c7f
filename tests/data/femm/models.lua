-- The source of this folder's files:  femmcli --lua-script=models.lua
-- It prints the reference values, from meshes that are much finer than those of the saved files.
-- solenoid.ans is from fmesher and fsolver, after adding the line [DoSmartMesh] = 0.
function box(x0, y0, x1, y1)
  mi_addnode(x0, y0) mi_addnode(x1, y0) mi_addnode(x1, y1) mi_addnode(x0, y1)
  mi_addsegment(x0, y0, x1, y0) mi_addsegment(x1, y0, x1, y1)
  mi_addsegment(x1, y1, x0, y1) mi_addsegment(x0, y1, x0, y0)
end
function block(x, y, material, circuit, direction, group, turns)
  mi_addblocklabel(x, y) mi_selectlabel(x, y)
  mi_setblockprop(material, 0, size, circuit, direction, group, turns) mi_clearselected()
end
function side(x, y, name)
  mi_selectsegment(x, y) mi_setsegmentprop(name, 0, 1, 0, 0) mi_clearselected()
end
function material(name, mu, hc, j, sigma, fill, kind)
  mi_addmaterial(name, mu, mu, hc, j, sigma, 0, 0, fill, kind, 0, 0, 1, 0.5)
end
function curve(name, rows)
  for k = 1, getn(rows), 2 do mi_addbhpoint(name, rows[k], rows[k + 1]) end
end
function start(unit, kind, depth)
  newdocument(0) mi_probdef(0, unit, kind, 1e-9, depth, 30)
  material("air", 1, 0, 0, 0, 1, 0)
  material("steel", 1, 0, 0, 0, 0.9, 0)
  curve("steel", {0, 0, 0.4, 70, 1, 200, 1.4, 900, 1.5, 1200, 1.55, 6000, 1.9, 30000, 2.1, 150000})
  material("copper", 1, 0, 0, 58, 1, 0)
  material("brass", 1, 0, 0.3, 15, 1, 0)
end
function report(name, circuits, x, y, body)
  mi_saveas(name) mi_analyze() mi_loadsolution()
  for k = 1, getn(circuits) do
    current, volts, flux = mo_getcircuitproperties(circuits[k]) print(name, circuits[k], flux)
  end
  potential = mo_getpointvalues(x, y) print(name, "potential", potential)
  mo_groupselectblock() print(name, "energy", mo_blockintegral(2)) mo_clearblock()
  mo_groupselectblock(body) print(name, "y force", mo_blockintegral(19))
end

function relay(name)
  start("millimeters", "planar", 25)
  material("alnico", 1, 120000, 0, 0, 1, 0)
  curve("alnico", {0, 0, 0.35, 8000, 0.6, 30000, 0.8, 75000, 0.9, 120000})
  mi_addcircprop("winding", 3, 1) mi_addcircprop("bars", 150, 0)
  mi_addboundprop("tilted", 1e-4, 2e-5, -1e-5, 60, 0, 0, 0, 0, 0)
  mi_addboundprop("leaky", 0, 0, 0, 0, 0, 0, 2e7, 900, 2)
  box(-30, -25, 30, 25) box(-12, -4, -4, 4) box(-4, -4, 12, 4) box(-12, 6, 12, 8)
  box(0, -9, 8, -6) box(-22, -3, -18, 3) box(18, -3, 21, 3)
  side(0, -25, "tilted") side(30, 0, "leaky")
  block(0, 20, "air", "", 0, 0, 1) block(-8, 0, "alnico", "", 20, 0, 1)
  block(4, 0, "steel", "", 0, 0, 1) block(0, 7, "steel", "", 0, 1, 1)
  block(4, -7, "brass", "winding", 0, 0, -120)
  block(-20, 0, "copper", "bars", 0, 0, 1) block(19, 0, "brass", "bars", 0, 0, 1)
  report(name, {"winding", "bars"}, 1, -15, 1)
end

function solenoid(name)
  start("centimeters", "axi", 0)
  material("ferrite", 1.1, 250000, 0, 0, 1, 0)
  mi_addcircprop("coil", 4, 1) mi_addcircprop("ring", -300, 1)
  mi_addboundprop("outside", 0, 0, 0, 0, 0, 0, 0, 0, 0)
  box(0, -6, 6, 6) box(0, 0.5, 0.5, 4) box(0.7, -1.5, 1.5, 1.5) box(2, -0.5, 4, 0) box(0, -3, 1, -2)
  side(6, 0, "outside") side(3, 6, "outside") side(3, -6, "outside")
  block(4, 4, "air", "", 0, 0, 1) block(0.2, 2, "steel", "", 0, 1, 1)
  block(1, 0, "copper", "coil", 0, 0, 800) block(3, -0.2, "copper", "ring", 0, 0, 1)
  block(0.5, -2.5, "ferrite", "", 90, 0, 1)
  report(name, {"coil", "ring"}, 3, 2, 1)
end

size = 0.3 relay("fine.fem")
size = 0.04 solenoid("fine.fem")
size = 50 relay("relay.fem") solenoid("solenoid.fem")
