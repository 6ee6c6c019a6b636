<?xml version="1.0" encoding="UTF-8"?>
<actions>
<action>
	<icon>document-open-recent</icon>
	<name>Previous Versions…</name>
	<unique-id>cameleon-versions</unique-id>
	<command>cameleon-desktop versions %u</command>
	<description>Preview, open and restore earlier versions</description>
	<patterns>*</patterns>
	<audio-files/>
	<image-files/>
	<other-files/>
	<text-files/>
	<video-files/>
</action>
<action>
	<icon>user-trash</icon>
	<name>Deleted Files…</name>
	<unique-id>cameleon-deleted</unique-id>
	<command>cameleon-desktop deleted %u</command>
	<description>Find and restore what was deleted here</description>
	<patterns>*</patterns>
	<directories/>
</action>
<action>
	<icon>camera-photo</icon>
	<name>Snapshot…</name>
	<unique-id>cameleon-snapshot</unique-id>
	<command>cameleon-desktop snapshot %u</command>
	<description>Keep the whole vault as it is now</description>
	<patterns>*</patterns>
	<directories/>
</action>
<action>
	<icon>edit-delete</icon>
	<name>Wipe…</name>
	<unique-id>cameleon-wipe</unique-id>
	<command>cameleon-desktop wipe %U</command>
	<description>Destroy with every version, after asking</description>
	<patterns>*</patterns>
	<directories/>
	<audio-files/>
	<image-files/>
	<other-files/>
	<text-files/>
	<video-files/>
</action>
</actions>
