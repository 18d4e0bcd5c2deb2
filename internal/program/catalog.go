package program

// catalog holds the objects of one kind by name and by id, and refuses duplicates and references
// to nothing. Its zero value needs only a kind.
type catalog[T any] struct {
	kind        string
	sharedNames bool   // several objects may have one name, which then means the first
	sharedIDs   bool   // nothing refers to this kind by id
	remedy      string // ends the refusal of a name that nothing has
	byName      map[string]T
	byID        map[int]T
	count       int
	freeID      int // above every id so far
}

// add reads what every object has.
func (c *catalog[T]) add(v value, item T) Object {
	o := Object{Name: v.get("name").text(), ID: c.count, Index: c.count, Place: v.place()}
	if id := v.get("id"); !id.null() {
		o.ID = id.integer()
	}
	c.enter(v, o, item)
	return o
}

func (c *catalog[T]) enter(v value, o Object, item T) {
	if c.byName == nil {
		c.byName, c.byID = map[string]T{}, map[int]T{}
	}
	if _, taken := c.byName[o.Name]; !taken {
		c.byName[o.Name] = item
	} else if !c.sharedNames {
		v.refuse("another %s is already named %s", c.kind, quote(o.Name))
	}
	if _, taken := c.byID[o.ID]; taken && !c.sharedIDs {
		v.get("id").refuse("another %s already has the id %d", c.kind, o.ID)
	}
	c.byID[o.ID] = item
	c.count++
	c.freeID = max(c.freeID, o.ID+1)
}

// implied numbers an object that the JSON does not list among this kind.
func (c *catalog[T]) implied(o Object) Object {
	o.ID, o.Index = c.freeID, c.count
	return o
}

func (c *catalog[T]) named(v value) T {
	item, ok := c.byName[v.text()]
	if !ok {
		v.refuse("no %s is named %s%s", c.kind, quote(v.text()), c.remedy)
	}
	return item
}

func (c *catalog[T]) numbered(v value) T {
	item, ok := c.byID[v.integer()]
	if !ok {
		v.refuse("no %s has the id %d", c.kind, v.integer())
	}
	return item
}
