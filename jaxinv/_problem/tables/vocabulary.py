"""What ERP systems call their columns, in English, German, Dutch and French.

Each name has patterns from the surest to the least sure. They match a header without its unit,
case, accents, spaces and punctuation. Besides labels they hold the field names of SAP (MATNR),
Maximo (ITEMNUM), Oracle (PRIMARY_QUANTITY), Dynamics, ERPNext (actual_qty) and Odoo (product_id).
"""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

_NUMBER = "(?:ref)?(?:no|nr|num|number|nummer|id|code)?"
_PART = "sku|part|material|article|artikel|product"
_QUANTITY = "(?:quantity|qty|quantite|qte|menge|hoeveelheid|hoev|hvh|aantal)"
_ENTRY_QUANTITY = (
    f"{_QUANTITY}(?:in|en)(?:une|unofentry|unitofentry|entryunit|erfassme|eme|erfassungs\\w+"
    "|invoer\\w*|ihe|uqs|uq(?:de)?saisie|unitedesaisie)|erfmg|transaction(?:quantity|qty)"
)
_BASE_QUANTITY = (
    f"(?:primary|base|stock){_QUANTITY}|{_QUANTITY}(?:in)?(?:base\\w*|bun|bme|primary\\w*)"
)
_PACK = "(?:pack(?:age|ung)?|box|case|carton)(?:s|es|en)?"
_PACKS = (
    f"(?:{_QUANTITY}(?:in|of)?|(?:no|number)of)?{_PACK}(?:{_QUANTITY}|issued|used|sold|dispensed)"
)
_PACKS += f"|(?:{_QUANTITY}(?:in|of)?|(?:no|number)of){_PACK}|packs"
_ENTRY_UNIT = (
    "eun|une|unitofentry|entryunit|erfme|eme|erfassme|erfassungs(?:me|mngeinh|mengeneinheit)"
    "|transactionuom\\w*|invoer(?:he|hoeveelheids)?eenheid|ihe|uqs|uq(?:de)?saisie|unitedesaisie"
    "|unitofmeasurecode|einheitencode|codeunite|eenheidscode"
)
_BASE_UNIT = (
    "bun|bme|bhe|meins|base(?:unit(?:ofmeasure)?|uom)|basis(?:me|mengeneinheit|einheit|eenheid"
    "|hoeveelheidseenheid)|(?:primary|stock)uom\\w*|uqb|unitede(?:quantitede|qtede)?base"
)
_HEADERS = {
    "sku": (
        "sku",
        f"(?:{_PART}){_NUMBER}|item(?!$){_NUMBER}|pn|nsn",
        f"matnr|(?:materiaal|produkt|produit|onderdeel|ersatzteil|teile?|sparepart){_NUMBER}"
        "|(?:art|mat|sach)(?:nr|no|nummer)|(?:n|no|numero|code|ref|reference)d?e?(?:article|produit"
        "|piece)|internalreference|internereferenz|internereferentie|referenceinterne|defaultcode"
        "|stock(?:code|number|no)",
        "item",
        "inventoryitem|segment1|productvariant",
        "inventoryitemid",
    ),
    "location": (
        "(?:from)?store(?:room|loc)",  # Maximo's location is where the part was fitted
        "location",
        f"(?:location|warehouse|store)(?:{_NUMBER}|name)|(?:s|source|from)warehouse",
        f"(?:site|plant|base)(?:{_NUMBER}|name)",
        "plnt|werks?|vest(?:iging(?:scode)?)?|division|div"
        "|magazijn(?:code)?|(?:code)?magasin|entrepot|lager|lagerortcode|standort|inventlocationid"
        "|(?:inventory)?org(?:ani[sz]ation)?(?:code|id|name)?",
        "sloc|storageloc(?:ation)?|storloc(?:ation)?|lgort|lort|lagerort|opslaglocatie|locatie"
        "|subinventory(?:code)?|emplacement|depot|branch",
    ),
    "place": (
        r"\w*(?:agency|agencies|store|shop|branch|outlet|facility|hospital|clinic|pharmacy|ward|depot"
        "|warehouse|site|plant|country|region|filiale|winkel|agence|magasin)(?:name|id|code|no|nr|number)?",
    ),
    "group": ("group",),
    "date": (
        "date",
        "(?:posting|pstng|post)date|budat(?:mkpf)?|buchungsdatum|buchdat(?:um)?|boekingsdatum"
        "|boekdat(?:um)?|date(?:de)?(?:comptable|cpt|compta|comptabilisation)|postingdatetime",
        "(?:issue|movement|demand|actual|physical|usage|consumption)date|datephysical|datum"
        "|(?:bewegungs|entnahme|verbrauchs|mutatie|uitgifte|transactie)datum|physischesdatum"
        "|date(?:de|du)?(?:mouvement|sortie|transaction|physique|reelle)|fysiekedatum|datedone",
        "(?:transaction|trans|txn|trx|effective)date|transaktionsdatum|timestamp",
        "(?:order|request)date",
        "(?:document|doc)date|bldat|belegdatum|documentdatum|date(?:du|de)?(?:document|piece)",
        "period|(?:year|cal|calendar|fiscal)?month|week|quarter|periode|monat|maand|mois|woche|kw"
        "|semaine|quartal|kwartaal|trimestre|spmon",
        "day|tag|dag|jour",
        "year|jahr|jaar|annee",
    ),
    "year": (
        "(?:fiscal|calendar|cal)?year|(?:geschafts|kalender)?jahr|(?:boek)?jaar|annee|exercice",
    ),
    "quarter": ("quarter|quartal|kwartaal|trimestre",),
    "month": ("(?:year|cal|calendar|fiscal)?month|monat|maand|mois",),
    "week": ("week|woche|kw|semaine",),
    "day": ("day|tag|dag|jour",),
    "quantity": (
        "quantity|qty",
        "(?:quantity|qty)?(?:demand|usage|used|consumption|issued?|order(?:ed)?)(?:quantity|qty)"
        "|(?:quantity|qty)(?:used|issued|ordered)|demand|usage|consumption|issued|units|menge",
        f"{_BASE_QUANTITY}|out{_QUANTITY}|{_QUANTITY}(?:out|sortie)|verbrauch(?:smenge)?|verbruik"
        "|consommation|abgang(?:smenge)?|uitgifte|sorties?|issues|bedarf|vraag|demande",
        f"{_QUANTITY}|anzahl|actualqty|qtychange|{_QUANTITY}(?:done|faite)|done|erledigt|gereed|fait"
        "|product(?:uom)?qty|mengenanderung|(?:total|tot)(?:usage|consumption)|ges(?:amt)?verbrauch"
        "|totaa?lverbruik|consommationtotale",
        f"{_ENTRY_QUANTITY}|{_PACKS}|line(?:item)?{_QUANTITY}",
    ),
    "entry quantity": (_ENTRY_QUANTITY,),
    "base quantity": (_BASE_QUANTITY,),
    "entry unit": (_ENTRY_UNIT,),
    "base unit": (_BASE_UNIT,),
    "unit": (
        "uom|um|unitofmeasure(?:ment)?|issueunit|mengeneinheit|masseinheit|me|maateenheid|udm|uq"
        "|unitedemesure|productuom(?:id)?",
        "unit|einheit|eenheid|unite",
    ),
    "movement": (
        "mvt|mvtype|(?:goods)?(?:movement|mvmt|mvt|move)(?:type|code)?|bwart|bwa|bewart|bewegungsart|bws"
        "|bewegingssoort|mutatiesoort|soortmutatie|(?:code|type)(?:de)?(?:mouvement|mvt)|cmvt?|mouvement"
        "|(?:transaction|trans|txn|trx|issue|usage|use|entry|itemledgerentry|stockentry|voucher"
        "|operation|picking)type(?:name|id|code)?|postenart|buchungsart|transaktions(?:art|typ)"
        "|boekingssoort|postsoort|transactie(?:type|soort)|typed?e?(?:ecriture|transaction|operation)",
        "(?:movement|mvt)typete?xt|bewegungsartentext|transactionaction(?:id)?|belegtyp",
    ),
    "kind": (
        "type|kind|art|typ|soort|direction|richtung|richting|sens|inout|movement\\w*|trans(?:action)?"
        "|reference|referenz|referentie|reason|purpose|\\w+type|(?:beleg|vorgangs)art",
    ),
    "debit": ("dc|dcind(?:icator)?|debitcredit(?:ind(?:icator)?)?|shkzg|sh|sollhaben\\w*",),
    "origin": (
        "from|von|van|de|sourcelocation|locationid|quelllagerort|bronlocatie|emplacementsource",
    ),
    "destination": (
        "to|nach|naar|vers|a|destination(?:location)?|locationdestid|ziellagerort|zielort"
        "|bestemmingslocatie|emplacementdedestination",
    ),
    "status": (
        "(?:doc(?:ument)?|line|move|transaction|posting|issue|beleg|buchungs)?status|statusissue"
        "|statut|etat",
        "state|issue",
    ),
    "cancelled": ("(?:is)?(?:cancell?ed|void(?:ed)?|deleted|draft)|storniert|geannuleerd|annule",),
    "document": (
        "(?:mat(?:erial)?)?doc(?:ument)?(?:no|nr|num|number|nummer|id)?|mblnr|(?:material|mat)?beleg"
        "(?:nr|nummer)?|voucher(?:no|nr|number|id)?|artikeldocument|documentarticle"
        "|(?:n|no|numero)(?:de|du)?(?:document|piece)|stockentry|(?:bon|boekstuk)(?:nr|nummer)",
        "(?:bill|invoice|slip|ticket|transfer|journal|issue)(?:no|nr|num|number|id)|invoice",
        "(?:transaction|trans|txn|trx|entry|move(?:ment)?|matusetrans)(?:no|nr|num|number|id)|lfdnr",
        "reference|referenz|referentie|parent",
    ),
    "line": (
        "(?:doc(?:ument)?|matdoc|materialdoc(?:ument)?)?(?:item|line|pos(?:ition)?|zeile|regel|ligne)"
        "(?:no|nr|num|number|id)?|idx|serial(?:no|nr|number)?|(?:entry|transaction)(?:no|id)|lfdnr",
    ),
    "target site": (
        "(?:to|t|target|destination|dest|receiving)(?:warehouse|site|plant|store(?:room|loc)?)"
        "(?:code|id|name)?|umwrk|(?:ziel|nach)lager|naarmagazijn|magasin(?:de)?destination",
    ),
    "quantity in": (f"in{_QUANTITY}|{_QUANTITY}(?:in|entree)|zugang(?:smenge)?|entrees?",),
    "purchase unit": (
        "(?:purch(?:ase|asing)?|order|buy(?:ing)?|po|price|pricing)(?:uom|unitofmeasure)(?:code)?"
        "|(?:purch(?:ase|asing)?|order|orderprice)unit|oun|opu|bstme|bprme|uompoid"
        "|(?:bestell|einkaufs)(?:me|mengeneinheit|einheit(?:encode)?)|(?:inkoop|bestel)eenheid"
        "|unitedachat",
    ),
    "other unit": (
        "aun|meinh|alt(?:ernat(?:iv)?e)?(?:unit(?:ofmeasure)?|uom|me)|ame|from(?:uom|unit)",
    ),
    "factor": (
        "(?:uom)?(?:conversion)?factor|conversion(?:rate)?|numerator|umrez|zahler|omrekenfactor"
        f"|{_QUANTITY}(?:per|pro)(?:unitofmeasure|uom|einheit|eenheid)|(?:umrechnungs)?faktor"
        "|facteur(?:deconversion)?",
    ),
    "denominator": ("denom(?:inat(?:or)?)?|umren|nenner",),
    "since": (
        "since|created(?:on|date)?|creation(?:date)?|datecreated|createdate|ersda|erstellt(?:am)?"
        "|angelegt(?:am)?|anlagedatum|erstell(?:ungs)?datum|aangemaakt(?:op)?|aanmaakdatum"
        "|gecreeerd(?:op)?|cree(?:le)?|datedecreation|introduc\\w+|launch(?:date)?|validfrom"
        "|(?:active|inservice)(?:since|from|date)|adddate",
    ),
    "price": (
        "price",
        "(?:cost|purchase)price(?:perunit)?|unitcost|itemcost|costperunit|(?:einstands|einkaufs)preis"
        "|(?:kost|inkoop)prijs|prix(?:dachat|derevient)|coutunitaire",
        "mov(?:ing)?(?:avg|average)?price|verpr|gleitenderpreis|gldpreis|(?:avg|average)cost"
        "|valuationrate|prixmoyenpond(?:ere)?|pmp|voortschr\\w*prijs",
        "st(?:andar)?d(?:price|cost)|stprs|standardpreis|standaardprijs|prixstandard|cost|cout|kosten",
        # These may be what a part is sold for.
        "(?:unit|net)price|priceperunit|(?:stuck|einzel)?preis|(?:stuks?|eenheids)?prijs|prix(?:unitaire)?",
    ),
    "price_unit": (
        "(?:purchase|cost)?price(?:unit|per|quantity|qty|base)|per|peinh|preiseinheit|pe|prijseenheid|prijsper"
        "|(?:base|unite)deprix|costingunit|pricingunit",
    ),
    "lead_time": (
        "leadtime",
        "pl(?:anned)?del(?:iv|ivery)?time|pdt|plifz|planlieferzeit|plz|del(?:iv|ivery|y)?(?:time|days)"
        "|lieferzeit|leaddays|ldtime|deliverydelay"
        "|(?:purchase|purchasing|procurement|supplier|vendor|full|delivery|replenishment)?leadtime"
        "(?:calculation)?|lt|processing(?:days|leadtime)|wiederbeschaffungszeit|wbz|beschaffungszeit"
        "|(?:geplande?|gepl)?levertijd|delai(?:prev\\w*)?(?:de|d)?(?!\\w*client)"
        "(?:livr\\w*|(?:re)?appro\\w*)?"
        "|levertermijn(?:berekening)?",
        # Odoo puts the name of a related list first: Vendors/Delivery Lead Time.
        "(?:vendors?|sellerids|lieferanten|leveranciers?|fournisseurs?)"
        "(?:\\w*leadtime|delay|liefer\\w*zeit|\\w*levertijd|delai\\w*)",
    ),
    # SAP and Oracle count the first of these in working days.
    "handling time": (
        "(?:gr|goodsreceipt|purch(?:asing)?)proc(?:essing)?time|grt|webaz|bztek|we?bearb(?:eitungs)?zeit"
        "|wareneingangsbearbeitungszeit|bearb(?:eitungs)?zeiteinkauf|(?:pre|post)processing(?:(?:lead)?time|days)?",
        "(?:receiving|receipt|inspection|putaway|purchasingadmin|inbound(?:whse|warehouse)handling)(?:lead)?time"
        "|daystopurchase",
    ),
    "packs": (f"{_PACKS}|{_PACK}",),
    "pack price": (f"{_PACK}(?:price|cost|preis)|(?:price|cost|preis)(?:per|pro|of){_PACK}",),
    "code": ("code",),
    "on_order": (
        f"{_QUANTITY}?on(?:purch(?:ase)?)?order{_QUANTITY}?|(?:open|outstanding|remaining|pending|due)"
        f"(?:po|order)?{_QUANTITY}|{_QUANTITY}(?:open|outstanding|remaining|due|toreceive)|incoming{_QUANTITY}?"
        f"|(?:still)?tobedel(?:ivered)?{_QUANTITY}?|open(?:po|orders?)|offene(?:bestell)?menge|restmenge"
        f"|bestellbestand|nochzuliefern(?:menge)?|inbestelling|openstaand(?:aantal)?|encommande"
        f"|restealivrer|{_QUANTITY}(?:restante|ouverte)|deliverremainder",
    ),
    "backorders": (
        f"{_QUANTITY}?backorder(?:s|ed)?{_QUANTITY}?|(?:liefer)?ruckstand|nalevering|reliquat",
    ),
    "due": (
        "due(?:date|on)?|eta|(?:expected|promised?|planned|scheduled?|confirmed)(?:receipt|delivery|arrival)?date"
        "|expected(?:arrival|delivery|receipt)|dateplanned|vendeliverydate",
        "del(?:iv|ivery)?date|eindt|liefer(?:datum|termin)|leverdatum|datedelivraison|(?:need|required)by(?:date)?",
    ),
    "ordered": (
        "ordered(?:on|date)?|(?:po|order|purchase(?:order)?)date|dateordered|dateorder|bedat|bestel+datum"
        "|besteld(?:op)?|bestellt(?:am)?|datede(?:la)?commande|confirmationdate",
        "doc(?:ument)?date|belegdatum",
    ),
    "received": (
        "received(?:on|date)?|(?:actual)?(?:gr|grn|(?:goods)?receipt|arrival)date|datereceived|actualdeliverydate"
        "|wareneingang(?:sdatum)?|wedatum|ontvangen(?:op)?|ontvangstdatum|datedereception",
    ),
    "ordered quantity": (
        f"(?:order(?:ed)?|po|scheduled|product){_QUANTITY}|{_QUANTITY}(?:ordered|commandee)|ordered|bestellmenge",
        _QUANTITY,
    ),
    "received quantity": (
        f"(?:received|delivered|gr|gelieferte|ontvangen){_QUANTITY}|{_QUANTITY}(?:received|delivered|recue)"
        "|received|delivered|wemng",
    ),
    "purchase order": (
        f"(?:po|purch(?:ase|asing)?(?:order|doc(?:ument)?)|ebeln|einkaufsbeleg|bestellung|inkooporder"
        f"|bondecommande){_NUMBER}",
    ),
    "supplier": (
        f"(?:supplier|vendor|buyfromvendor|lieferant|lifnr|leverancier|fournisseur)(?:{_NUMBER}|name)",
    ),
    "customer": (
        f"(?:(?:sellto)?customer|salesorder|soldto(?:party)?|kunde|klant|client)(?:{_NUMBER}|name)",
    ),
    "stock": (
        "stock",
        f"{_QUANTITY}?(?:onhand|instock|enstock){_QUANTITY}?|unrestricted(?:use)?(?:stock)?|labst"
        "|freiverwendbar|(?:lager)?bestand|(?:vrije|aanwezige)?voorraad|a?utilisationlibre|curbal(?:total)?"
        "|currentbalance|(?:bal|balance)qty|inventory|physicalinventory|qtyavailable|soh"
        "|currentstock|totalstock|gesamtbestand|vrijbeschikbaar|stocks",
    ),
    "minimum": (
        "reorder(?:point|level)|rop|meldebestand|minbe|bestel(?:punt|niveau)|pointdecommande",
        f"min(?:imum)?(?:stock|level|stocklevel|{_QUANTITY})?|mindestbestand|minimumvoorraad"
        "|productminqty|minminmaxquantity|minmaxminimumquantity|min(?:imum)?(?:inventory|onhand|bestand)"
        "|stockmini(?:mum)?",
    ),
    "maximum": (
        f"max(?:imum)?(?:stock|level|stocklevel|inventory|{_QUANTITY})?|orderupto(?:level)?"
        "|(?:hochst|maximal)bestand|mabst|maximumvoorraad|stockmaxi(?:mum)?"
        "|productmaxqty|maxminmaxquantity|minmaxmaximumquantity|max(?:imum)?(?:onhand|bestand)",
    ),
    "lot": (
        f"(?:re)?order{_QUANTITY}|roq|eoq|(?:fixed)?lotsize|bstfe|(?:feste)?losgrosse|bestelaantal",
    ),
    "currency": ("currency(?:code)?|curr|crcy|waers|wahrung|wahrg|valuta|devise",),
    "time unit": ("(?:leadtime|lt|time)(?:unit|uom)|zeiteinheit|tijdseenheid|unitedetemps",),
    "min_order": (
        "minorder",
        f"moq|min(?:imum)?order{_QUANTITY}|min(?:imum)?lotsize|bstmi|mindest(?:bestellmenge|losgrosse)"
        "|minimalebestel\\w+|(?:quantite|qte)minimale\\w*",
    ),
    "pack_size": (
        "packsize",
        "roundingval(?:ue)?|bstrf|rundungswert|ordermultiple|fixedlotmultiplier|afrondingswaarde"
        "|valeurdarrondi",
    ),
    "order_cost": ("ordercost", "orderingcost|(?:fixed)?costperorder|bestellkosten|bestelkosten"),
    "min_fill_rate": (
        "(?:min|target|required)?(?:servicelevel|fillrate)(?:target)?|(?:liefer)?service(?:grad|graad"
        "|niveau)|lieferbereitschaft(?:sgrad)?|lgrad|(?:taux|niveau)deservice",
    ),
    "max_wait": ("max(?:imum)?wait(?:ing)?(?:time)?|max\\w*(?:wartezeit|wachttijd)",),
}
KNOWN = frozenset(_HEADERS)
_TIME_UNITS = {
    "working day": "(?:work(?:ing)?|business)days|(?:arbeits|werk)tagen?|werkdagen|joursouvres",
    "day": "days|tagen?|dagen|jours",
    "week": "weeks|wks|wochen|weken|semaines",
    "month": "months|monaten?|maanden|mois",
}
# A unit may also follow without brackets.
_ENDINGS = {"price": "euro?|usd|gbp|chf", "lead_time": "|".join(_TIME_UNITS.values())}
_ENDINGS["handling time"] = _ENDINGS["lead_time"]


def plain(text: str) -> str:
    """Text in lower case and without accents."""
    if text.isascii():
        return text.lower()
    return re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", text.casefold()))


@lru_cache(maxsize=65_536)
def rank(name: str, header: str) -> int | None:
    """How surely `header` means `name`: 0 is surest. None if it does not."""
    without_unit = re.sub(r"(?<=\S)\s*(?:\[[^\[\]]*\]|\([^()]*\))\s*$", "", header[:300])
    bare = re.sub(r"[\W_]", "", plain(without_unit))
    ending = f"(?:(?:in|en)?(?:{_ENDINGS[name]}))?" if name in _ENDINGS else ""
    patterns = (f"(?:{known}){ending}" for known in _HEADERS[name])
    return next((at for at, known in enumerate(patterns) if re.fullmatch(known, bare)), None)


def time_unit_in(header: str) -> str | None:
    """The unit at the end of a header such as `Lieferzeit in Wochen`."""
    bare = re.sub(r"[\W_]", "", plain(header))
    return next((u for u, words in _TIME_UNITS.items() if re.search(f"(?:{words})$", bare)), None)


def surest(name: str, headers: Sequence[str]) -> list[int]:
    """The positions of the headers that most surely mean `name`."""
    ranks = [rank(name, header) for header in headers]
    best = min((one for one in ranks if one is not None), default=None)
    return [] if best is None else [at for at, one in enumerate(ranks) if one == best]
